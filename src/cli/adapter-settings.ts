import { type LoadedSettings, loadSettings } from '../config/load.ts';
import type { Invocation } from './command.ts';
import { brokerSettings, type PEER_FLAGS, peerSettings } from './peer-urls.ts';

/** The settings of `serve` and `check`. */
export function adapterSettings({ flags, settings }: Invocation<typeof PEER_FLAGS>): LoadedSettings {
  const shortForms = peerSettings(flags);
  // Whoever uses the short form has no Hono settings, and should not need one just to get a port.
  const fallbackPlainPort = shortForms.length > 0;
  return loadSettings({
    argv: [...shortForms, ...brokerSettings(flags), ...settings],
    env: process.env,
    fallbackPlainPort,
  });
}
