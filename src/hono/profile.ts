export type Profile = 'hono1' | 'hono1.2' | 'hono2';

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

/** Each point on which Hono 1.1 and 2.x conflict. All are false for 1.1 and true for 2.x. */
export interface ProfileRules {
  /** CONNECT does not wait for the messaging network. */
  readonly connectWithoutNetwork: boolean;
  /** A disabled tenant or adapter is reported even if the password is wrong too. */
  readonly tenantBeforeCredentials: boolean;
  /** Any failed assertion at CONNECT means "not authorised". */
  readonly failedAssertionIsUnauthorized: boolean;
  /** `hono-ttl=0` switches the default ttl off. */
  readonly zeroTtlBeatsDefault: boolean;
  /** Telemetry and responses get a ttl from defaults and limits. */
  readonly ttlForAllMessages: boolean;
  /** Responses and connection events carry the metadata of any other message, on the messaging connection. */
  readonly uniformMessages: boolean;
  /** Every rejected command has the condition `hono:bad-request`. */
  readonly uniformRejections: boolean;
  /** Response cache sizes count per service, not per tenant. */
  readonly cacheSizePerService: boolean;
  /** UNSUBSCRIBE with any filter for the same id removes a subscription. */
  readonly unsubscribeById: boolean;
  /** Health replies and usage queries take their 2.x form. */
  readonly currentMonitoring: boolean;
  /** A gateway's commands use its mapper alone, and a mapper does not replace the device's content type. */
  readonly currentMappers: boolean;
  /** Subscribing to errors has every failure ignored, and some reports have Hono's own texts. */
  readonly currentErrors: boolean;
}
