import { join } from 'node:path';
import { isConfigured } from '../../config/peers.ts';
import { PEER_PREFIXES } from '../../config/schema.ts';
import type { Peers } from '../../config/settings.ts';
import { fold, type GivenSettings, type Variables } from '../../config/sources.ts';
import type { Access } from '../access.ts';
import { DEMO_FILES } from './demo-certificates.ts';

/** These run on threads of this process, so they can only be late if the machine is overloaded. */
const PATIENCE = { REQUEST_TIMEOUT: '5000', LINK_ESTABLISHMENT_TIMEOUT: '5000' };

/** The settings that point the adapter at the sandbox. They leave out each peer and key that the user has `given`. */
export function adapterDefaults(
  given: GivenSettings,
  { host, login }: Access,
  certificates: string,
  ports: { readonly amqp: number; readonly registry: number | undefined },
): Variables {
  const peer = (name: keyof Peers, port: number | undefined): Variables => {
    if (isConfigured(given, name)) return {};
    const values = {
      HOST: dialable(host),
      PORT: port?.toString(),
      USERNAME: login?.username,
      PASSWORD: login?.password,
    };
    const entries = Object.entries({ ...values, ...PATIENCE });
    return Object.fromEntries(entries.map(([key, value]) => [`${PEER_PREFIXES[name]}_${key}`, value]));
  };
  const hasOwnKey = ['HONO_MQTT_KEY_PATH', 'HONO_MQTT_KEY_STORE_PATH'].some((name) => given.has(fold(name)));
  return {
    ...peer('messaging', ports.amqp),
    ...peer('tenant', ports.registry),
    ...peer('registration', ports.registry),
    ...peer('credentials', ports.registry),
    HONO_MQTT_INSECURE_PORT_ENABLED: 'true',
    HONO_MQTT_INSECURE_PORT_BIND_ADDRESS: host,
    HONO_MQTT_BIND_ADDRESS: host,
    ...(!hasOwnKey && {
      HONO_MQTT_KEY_PATH: join(certificates, DEMO_FILES.serverKey),
      HONO_MQTT_CERT_PATH: join(certificates, DEMO_FILES.serverCert),
    }),
    MOORING_REGISTRY_NOTIFICATIONS: 'true',
    MOORING_DRAIN_TIME: '0',
  };
}

/** The address at which this machine reaches a port that listens on `host`. */
export function dialable(host: string): string {
  return host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
}
