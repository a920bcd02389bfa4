import type { CommandRouting, Profile } from '../hono/profile.ts';
import { Reader } from './reader.ts';
import { type Section, setting } from './setting.ts';
import type { Peers } from './settings.ts';
import type { GivenSettings } from './sources.ts';
import type { Warn } from './tls.ts';
import type { ValueType } from './value-types.ts';

/** A number that sorts as versions do. */
const versionOf = (major: number, minor: number, patch = 0): number => (major * 1000 + minor) * 1000 + patch;

const routerVersion: ValueType<number> = {
  expected: 'a Hono version from 1.5 on, such as 1.12 or 2.1.3',
  parse(value) {
    const [, major, minor, patch = 0] = /^(\d{1,3})\.(\d{1,3})(?:\.(\d{1,3}))?$/.exec(value) ?? [];
    const version = versionOf(Number(major), Number(minor), Number(patch));
    return version >= versionOf(1, 5) ? version : undefined;
  },
};

export const COMMAND_ROUTING = {
  COMMAND_ROUTER_VERSION: setting(
    routerVersion,
    'The Hono version of an [older Command Router](commands.md#older-command-routers). Unset: 2.2 or later',
  ),
} satisfies Section;

export function readCommandRouting(entries: GivenSettings, profile: Profile, peers: Peers, warn: Warn): CommandRouting {
  const given = new Reader(entries, COMMAND_ROUTING, 'MOORING').get('COMMAND_ROUTER_VERSION');
  const isHono12 = profile === 'hono1.2';
  // As in Hono 1.5 to 1.12, a Device Connection service wins over a Command Router.
  if (peers.commandRouter !== undefined && !(isHono12 && peers.deviceConnection !== undefined)) {
    if (isHono12 && given === undefined) {
      warn('A Command Router before 2.2 needs MOORING_COMMAND_ROUTER_VERSION, or no ttd notifications are sent');
    }
    const version = given ?? Number.POSITIVE_INFINITY;
    return {
      scheme: 'command-router',
      routerSendsTtd: version >= versionOf(2, 2),
      batchesLastGateways: version >= versionOf(1, 9),
      remindsOfTenants: version >= versionOf(1, 6, 1),
    };
  }
  if (peers.commandRouter !== undefined) {
    warn('The Command Router is not used: in the hono1.2 profile, HONO_DEVICECONNECTION_HOST wins over it');
  } else if (given !== undefined) warn('MOORING_COMMAND_ROUTER_VERSION has no effect without HONO_COMMANDROUTER_HOST');
  if (isHono12 && peers.deviceConnection === undefined) {
    warn('Without HONO_DEVICECONNECTION_HOST, commands reach their devices only if this is the only adapter instance');
  }
  return { scheme: isHono12 ? 'device-connection' : 'control-links' };
}
