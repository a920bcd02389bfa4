export * from '../src/actors/registry/auth/crypto-tasks.ts';
