import mongoose from 'mongoose';

/** What the site keeps about a person besides the user. */
export const Profile = mongoose.model(
  'Profile',
  new mongoose.Schema({
    user: { type: mongoose.Schema.Types.ObjectId, required: true, unique: true },
    link: String,
    timezone: String,
  }),
);
