import { createSocialAuth, defaultPipeline } from 'durable-social-auth';
import express from 'express';
import { type HydratedDocument, model, Schema } from 'mongoose';

interface Member {
  handle: string;
  credits: number;
}
const Member = model('Member', new Schema<Member>({ handle: String, credits: Number }));

declare module 'durable-social-auth' {
  interface Register {
    user: HydratedDocument<Member>;
  }
}

const is = <Type>(_value: Type) => {};
const pipeline = defaultPipeline.after('create_user', ({ user }) => {
  is<number>(user.credits);
  // @ts-expect-error
  is(user.username);
});
const auth = await createSocialAuth({ userModel: Member, pipeline, onLogin: ({ user }) => is<string>(user.handle) });
is<number | undefined>((await auth.models.User.findOne({ handle: 'kim' }))?.credits);
express().get('/', (req) => {
  is<number | undefined>(req.user?.credits);
  is<string | undefined>(req.session.partial_pipeline?.backend);
  // @ts-expect-error
  is<string | undefined>(req.user?.credits);
});
