import { type DisconnectArguments, partial, redirect, type StepArguments, step, type User } from 'durable-social-auth';
import { Profile } from './models.ts';

export const minPasswordLength = 8;

/** An upsert, because a step can run more than once. */
export const saveProfile = step(
  async ({ user, response }: StepArguments<{ user: User }>) => {
    const text = (value: unknown) => (typeof value === 'string' ? value : undefined);
    const fields = { link: text(response.profile ?? response.html_url), timezone: text(response.zoneinfo) };
    return {
      profile: await Profile.findOneAndUpdate({ user: user._id }, fields, { upsert: true, returnDocument: 'after' }),
    };
  },
  { name: 'save_profile', undo: ({ user, isNew }) => isNew && Profile.deleteOne({ user: user._id }) },
);

/** Before the last provider goes, asks for a password, so that the person can still log in. */
export const setPassword = partial(
  async ({ user, request, strategy }: DisconnectArguments) => {
    if (user.hasUsablePassword() || (await strategy.models.UserSocialAuth.countDocuments({ user: user._id })) > 1)
      return;
    const { password } = request.data;
    if (typeof password !== 'string') return redirect('/set-password');
    if (password.length < minPasswordLength) return redirect('/set-password?short=1');
    return void (await user.setPassword(password));
  },
  { name: 'set_password' },
);
