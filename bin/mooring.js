#!/usr/bin/env node
// Runs on any Node from 20 on. One too old for Mooring hands over to the runtime that was installed with the package.
import { needsRelaunch, relaunch } from '../dist/src/launcher/relaunch.js';

if (needsRelaunch()) {
  relaunch(import.meta.filename, process.argv.slice(2));
} else {
  const { main } = await import('../dist/src/cli/main.js');
  process.exitCode = await main(process.argv.slice(2));
  if (process.connected) process.disconnect();
}
