import { spawnSync } from 'node:child_process';

/** Runs npm on this project, even from within a global install. A failure ends the process. */
export function npm(command) {
  const { status } = spawnSync(`npm ${command} --global=false`, { stdio: 'inherit', shell: true });
  if (status !== 0) process.exit(status ?? 1);
}

export function installLocked(flags) {
  npm(`ci ${flags} --include=optional --ignore-scripts --no-audit --no-fund --loglevel=error`);
}
