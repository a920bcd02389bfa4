import type { CommandRouting, Profile } from '../hono/profile.ts';
import { INPUTS } from './schema.ts';
import type { Reader } from './setting.ts';
import type { Peers } from './settings.ts';
import { versionOf } from './value-types.ts';

export function readCommandRouting(read: Reader, profile: Profile, peers: Peers): CommandRouting {
  const { warn } = read;
  const given = read.get(INPUTS.routerVersion);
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
    warn(
      'Without HONO_DEVICECONNECTION_HOST or a registry with --commands, commands reach their devices only if this is the only adapter instance',
    );
  }
  return { scheme: isHono12 ? 'device-connection' : 'control-links' };
}
