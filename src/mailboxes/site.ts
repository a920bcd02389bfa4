// What the consoles of a site ask of the bundled registry, on the connection for reports.
import type { Failure } from '../hono/failure.ts';
import type { DeviceCommandPage, Instance, InstanceFacts, RegisteredDevice } from '../observability/console-api.ts';
import { REPORTS } from './reports.ts';

/** An address of its own has links of its own, so that no report waits behind the consoles' requests. */
export const SITE = `${REPORTS}/site`;
export const MAX_INSTANCES = 256;
/** An instance waits so long for a call to be answered, and a message is kept no longer. */
export const RELAY_WAIT_MS = 4000;

export interface DeviceQuery {
  readonly tenant?: string | undefined;
  /** The start of a device id, or a whole auth-id or username. */
  readonly search?: string | undefined;
  readonly after?: readonly [tenantId: string, deviceId: string] | undefined;
  readonly limit: number;
}

/** By subject. The registry may give a `Refusal` in place of any answer. */
export interface CommandsApi {
  listCommands(query: {
    readonly tenant: string;
    readonly device: string;
    readonly after?: string | undefined;
    readonly limit: number;
  }): DeviceCommandPage;
  /** `command` is as in the registry's HTTP API. It is on disk before the answer is given. */
  sendCommand(request: { readonly tenant: string; readonly key: string; readonly command: object }): {
    readonly id: string;
  };
  cancelCommand(request: { readonly tenant: string; readonly id: string }): { readonly id: string };
}

export const COMMANDS_SUBJECTS: ReadonlySet<string | undefined> = new Set<keyof CommandsApi>([
  'listCommands',
  'sendCommand',
  'cancelCommand',
]);

/** It comes as an answer, since an adapter keeps nothing but the status of an error. */
export interface Refusal {
  readonly refusal: { readonly status: number; readonly error: string };
}

/** By subject. Messages are texts that the registry passes on unread, at most once each time that they are posted. */
export interface SiteApi extends CommandsApi {
  /** Says that the instance is alive, and waits a few seconds for messages to it. */
  collect(instance: InstanceFacts): { readonly messages: readonly string[] };
  post(request: { readonly to: readonly string[]; readonly message: string }): object;
  leave(request: { readonly id: string }): object;
  instances(request: object): { readonly instances: readonly Instance[] };
  findDevices(query: DeviceQuery): { readonly devices: readonly RegisteredDevice[] };
}

export type SiteRequest<Subject extends keyof SiteApi> = Parameters<SiteApi[Subject]>[0];
/** Undefined if the registry is not Mooring's own. */
export type SiteAnswer<Subject extends keyof SiteApi> = ReturnType<SiteApi[Subject]> | Failure | undefined;

/** What the first registry actor does for main. */
export interface SiteGateway {
  askRegistry(subject: keyof SiteApi, request: object): Promise<object | undefined>;
}
