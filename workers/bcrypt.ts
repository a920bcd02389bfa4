import { lowerThreadPriority } from '../src/actors/registry/auth/idle-cores.ts';

export * from '../src/actors/registry/auth/bcrypt-tasks.ts';

lowerThreadPriority();
