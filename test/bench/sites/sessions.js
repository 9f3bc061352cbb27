import MongoStore from 'connect-mongo';
import session from 'express-session';

/**
 * The same sessions for Passport and for this project: in MongoDB, as the other two peers keep theirs in their
 * database.
 */
export function sessionsIn(connection) {
  return session({
    secret: 'bench',
    resave: false,
    saveUninitialized: false,
    store: MongoStore.create({ client: connection.getClient() }),
  });
}
