import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { github } from 'durable-social-auth/backends';
import mongoose from 'mongoose';
import { examineMongo } from '#dist/src/cli/checks/mongodb';
import { loadApp, openApp } from '#dist/src/setup/app';
import { newDatabaseUrl } from '../support/databases.ts';

async function setUp(t, { schemaOptions = {}, ...options } = {}) {
  const connection = await mongoose.createConnection(newDatabaseUrl(), options).asPromise();
  t.after(() => connection.dropDatabase().finally(() => connection.close()));
  const warnings = [];
  const config = {
    connection,
    baseUrl: 'http://127.0.0.1:1',
    encryptionKey: randomUUID(),
    backends: [github({ clientId: 'id', clientSecret: 'secret' })],
    logger: { info() {}, error() {}, warn: (line) => warnings.push(line) },
  };
  const fields = { username: { type: String, unique: true }, city: { type: String, index: true } };
  const ownModel = () => connection.model('User', new mongoose.Schema(fields, schemaOptions));
  const indexesOf = async (name) => (await connection.db.collection(name).indexes()).map((index) => index.name);
  return { connection, config, warnings, ownModel, indexesOf };
}

for (const options of [{ autoIndex: false }, { schemaOptions: { autoIndex: false } }]) {
  test(`with ${JSON.stringify(options)}, the app's indexes are named and not built, and ours are built`, async (t) => {
    const { config, warnings, ownModel, indexesOf } = await setUp(t, options);
    const User = ownModel();
    await User.create({ username: 'kim' });
    await openApp(config);
    assert.deepEqual(await indexesOf('users'), ['_id_']);
    assert.ok((await indexesOf('social_auth_links')).includes('provider_1_uid_1_tenant_1'));
    assert.match(warnings.join('\n'), /on username that MongoDB lacks.*duplicates.*\n.*on city that MongoDB lacks/);

    const troubles = async () => (await examineMongo(await loadApp(config))).filter((one) => !one.ok || one.warning);
    assert.match((await troubles())[0].detail, /no unique index on username/);
    await User.createIndexes();
    assert.deepEqual(await troubles(), []);
  });
}

test('the default user model gets its indexes whatever autoIndex says', async (t) => {
  const { config, indexesOf } = await setUp(t, { autoIndex: false });
  await openApp(config);
  assert.ok((await indexesOf('users')).includes('username_1'));
});

test('a refused index draws the remedy for its cause', async (t) => {
  const { config, connection } = await setUp(t);
  const users = connection.db.collection('users');
  await users.insertMany([{ username: 'kim' }, { username: 'kim' }]);
  await assert.rejects(openApp(config), /Remove the duplicates\.$/);
  await users.createIndex({ username: 1 });
  await assert.rejects(openApp(config), /Drop the index that it conflicts with\.$/);
});

test("the URL's serverSelectionTimeoutMS is kept", async (t) => {
  const { config } = await setUp(t);
  for (const [query, expected] of [
    ['', 3000],
    ['?serverSelectionTimeoutMS=20000', 20_000],
  ]) {
    const { storage } = await openApp({ ...config, connection: undefined, mongoUrl: newDatabaseUrl() + query });
    t.after(() => storage.connection.dropDatabase().finally(storage.close));
    assert.equal(storage.connection.getClient().options.serverSelectionTimeoutMS, expected);
  }
});
