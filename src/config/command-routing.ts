import type { CommandRouting, Profile } from '../hono/profile.ts';
import type { Section } from './setting.ts';
import type { Peers } from './settings.ts';
import type { GivenSettings } from './sources.ts';
import type { Warn } from './tls.ts';

export const COMMAND_ROUTING = {} satisfies Section;

export function readCommandRouting(
  _entries: GivenSettings,
  _profile: Profile,
  peers: Peers,
  _warn: Warn,
): CommandRouting {
  return { scheme: peers.commandRouter === undefined ? 'control-links' : 'command-router' };
}
