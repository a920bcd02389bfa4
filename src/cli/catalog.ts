import type { CliCommand, CommandGroup } from './command.ts';

type Loader = () => Promise<{ default: CliCommand | CommandGroup }>;

/** Loaded on demand, so that `serve` holds none of the other commands' code. */
export const CATALOG: ReadonlyMap<string, Loader> = new Map<string, Loader>([
  ['sandbox', () => import('./commands/sandbox.ts')],
  ['serve', () => import('./commands/serve.ts')],
  ['check', () => import('./commands/check.ts')],
  ['connections', () => import('./commands/connections.ts')],
  ['trace', () => import('./commands/trace.ts')],
  ['consume', () => import('./commands/consume.ts')],
  ['command', () => import('./commands/command.ts')],
  ['commands', () => import('./commands/commands.ts')],
  ['registry', () => import('./commands/registry.ts')],
  ['tenant', () => import('./commands/tenant.ts')],
  ['device', () => import('./commands/device.ts')],
  ['backup', () => import('./commands/backup.ts')],
  ['restore', () => import('./commands/restore.ts')],
  ['token', () => import('./commands/token.ts')],
]);
