// How and where a run's figures were taken.
import { availableParallelism, cpus, release, totalmem } from 'node:os';

export function commandLine(script: string): string {
  return [`npm run ${script} --`, ...process.argv.slice(2)].join(' ').replace(/ --$/, '');
}

export function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory}, Linux ${/^[\d.]+/.exec(release())?.[0]}`;
}
