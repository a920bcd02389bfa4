const suite = process.env.MOORING_TEST_SUITE;

export default {
  extensions: ['ts'],
  files: suite ? [`test/${suite}/**/*.test.ts`] : ['test/{unit,e2e}/**/*.test.ts'],
  // Tests start worker threads and child processes of their own.
  workerThreads: false,
  concurrency: suite ? 1 : 2,
  timeout: suite ? '15m' : '2m',
};
