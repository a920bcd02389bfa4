import type { Command, CommandGroup } from './command.ts';

/** Loaded on demand, so that `serve` holds none of the other commands' code. */
export const CATALOG: ReadonlyMap<string, () => Promise<{ default: Command | CommandGroup }>> = new Map([
  ['serve', () => import('./commands/serve.ts')],
]);
