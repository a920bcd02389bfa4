export * from '../src/auth/crypto-tasks.ts';
