// pm2 start ecosystem.config.js
// Settings come from the environment of that command, or from `env` here. See docs/deployment.md.
import { fileURLToPath } from 'node:url';

export const apps = [
  {
    name: 'mooring',
    script: fileURLToPath(new URL('bin/mooring.js', import.meta.url)),
    args: 'serve',
    // Cluster mode lets a new process share the ports while the old one drains. One process uses all cores.
    exec_mode: 'cluster',
    instances: 1,
    wait_ready: true,
    listen_timeout: 30_000,
    // Longer than MOORING_DRAIN_TIME and HONO_APP_STARTUP_TIMEOUT together.
    kill_timeout: 30_000,
    // No max_memory_restart: Mooring refuses new devices when memory is short, and a reload would drop them all.
    exp_backoff_restart_delay: 100,
    env: {},
  },
];
