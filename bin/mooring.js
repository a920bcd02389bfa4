#!/usr/bin/env node
// Runs on any Node from 20 on. One too old for Mooring hands over to the runtime that was installed with the package.
import { constants } from 'node:os';
import { hideSecretArguments } from '../dist/src/launcher/process-title.js';
import { needsRelaunch, relaunch } from '../dist/src/launcher/relaunch.js';

hideSecretArguments();

// Linux drops a signal for a container's first process unless that handles it. A server adds its own handler later.
if (process.pid === 1) {
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => process.listenerCount(signal) === 1 && process.exit(128 + constants.signals[signal]));
  }
}

if (needsRelaunch()) {
  relaunch(import.meta.filename, process.argv.slice(2));
} else {
  const { main } = await import('../dist/src/cli/main.js');
  process.exitCode = await main(process.argv.slice(2));
  if (process.connected) process.disconnect();
}
