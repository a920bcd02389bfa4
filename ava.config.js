import { statSync } from 'node:fs';
import { join } from 'node:path';

const suite = process.env.MOORING_TEST_SUITE;

/**
 * Without Node's private interfaces, sockets are accepted, read, written and closed by other code, and nothing above
 * them changes. So `npm run test:fallback` runs the files that test sockets: ports, backpressure, limits and endings.
 */
const SOCKET_TESTS = [
  'bad-input',
  'bursts',
  'drain',
  'flow',
  'handshakes',
  'long-waits',
  'network-outages',
  'overload',
  'proxy-protocol',
  'renegotiation',
  'transports',
  'websocket',
  'wills',
].map((name) => `test/e2e/${name}.test.ts`);

// AVA would pass over one that has been renamed.
for (const file of SOCKET_TESTS) statSync(join(import.meta.dirname, file));

const usual = process.env.MOORING_TEST_FALLBACK ? SOCKET_TESTS : ['test/{unit,e2e}/**/*.test.ts'];

export default {
  extensions: ['ts'],
  files: suite ? [`test/${suite}/**/*.test.ts`] : usual,
  // Each test file would otherwise strip and compile the same modules again.
  environmentVariables: suite ? {} : { NODE_COMPILE_CACHE: join(import.meta.dirname, '.cache/compiled') },
  // Tests start worker threads and child processes of their own.
  workerThreads: false,
  concurrency: suite ? 1 : 2,
  timeout: suite ? '15m' : '2m',
};
