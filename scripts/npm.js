import { spawnSync } from 'node:child_process';

/** Runs npm on the project in `cwd`, even from within a global install. A failure ends the process. */
export function npm(command, cwd = '.') {
  const { status } = spawnSync(`npm ${command} --global=false`, { cwd, stdio: 'inherit', shell: true });
  if (status !== 0) process.exit(status ?? 1);
}

export function installLocked(flags, cwd) {
  npm(`ci ${flags} --include=optional --ignore-scripts --no-audit --no-fund --loglevel=error`, cwd);
}
