import { defaultPipeline, type StepArguments, step, type User } from 'durable-social-auth';

const saveProfile = step(async ({ user }: StepArguments<{ user: User }>) => ({ a: user.username }));
defaultPipeline.before('create_user', saveProfile);
