// pm2 start ecosystem.config.js [-i 2]
// pm2 reload ecosystem.config.js
// Settings come from application.yml in the folder of the start, from its environment, or from `env` here.
// See docs/tasks/pm2.md.
import { fileURLToPath } from 'node:url';
import { instancesFromCommandLine, requireReplaceable } from './dist/src/launcher/pm2-config.js';

const adapter = {
  name: 'mooring',
  script: fileURLToPath(new URL('bin/mooring.js', import.meta.url)),
  args: ['serve'],
  // Cluster mode lets a new process share the ports while the old one drains. One process uses all cores.
  exec_mode: 'cluster',
  instances: instancesFromCommandLine() ?? 1,
  wait_ready: true,
  listen_timeout: 30_000,
  // Longer than MOORING_DRAIN_TIME and HONO_APP_STARTUP_TIMEOUT together.
  kill_timeout: 30_000,
  // No max_memory_restart: Mooring refuses new devices when memory is short, and a reload would drop them all.
  exp_backoff_restart_delay: 100,
  env: {},
};

requireReplaceable(adapter);

export const apps = [adapter];
