import type { Sources } from '../config/sources.ts';
import type { Invocation } from './command.ts';
import { brokerSettings, type PEER_FLAGS, peerSettings } from './peer-urls.ts';

/** The sources of the settings of `serve` and `check`. */
export function adapterSources({ flags, settings }: Invocation<typeof PEER_FLAGS>): Sources {
  const shortForms = peerSettings(flags);
  // Whoever uses the short form has no Hono settings, and should not need one just to get a port.
  const fallbackPlainPort = shortForms.length > 0;
  return {
    argv: [...shortForms, ...brokerSettings(flags), ...settings],
    env: process.env,
    fallbackPlainPort,
  };
}
