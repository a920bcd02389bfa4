/** Gives the dialect and the way of routing commands their defaults. */
export type Profile = 'hono1' | 'hono1.2' | 'hono2';

/** Whose CONNACK codes, message headers and time-to-live rules apply where Hono 1.1 and 2.x conflict. */
export type Dialect = 'hono1' | 'hono2';

/** How commands find the adapter instance that has their device. */
export type CommandRouting = { readonly scheme: 'control-links' | 'device-connection' } | RouterRules;

/** What depends on a Command Router's version. */
export interface RouterRules {
  readonly scheme: 'command-router';
  /** The router sends the `ttd` notifications, and a stopping adapter leaves its devices registered. */
  readonly routerSendsTtd: boolean;
  /** `set-last-known-gw` takes many devices at once. */
  readonly batchesLastGateways: boolean;
  /** It knows `enable-command-routing`. */
  readonly remindsOfTenants: boolean;
}
