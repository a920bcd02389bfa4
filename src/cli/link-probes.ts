// Attaches the links that the adapter would need for one tenant, as `mooring check` does.

import type { AmqpClient } from '../amqp/client.ts';
import type { Link, LinkFailure, Receiver, Sender } from '../amqp/link.ts';
import { RELEASED } from '../amqp/outcome.ts';
import type { Settings } from '../config/settings.ts';
import { DEVICE_NOTIFICATIONS, TENANT_NOTIFICATIONS } from '../hono/addresses.ts';
import { failure } from '../hono/failure.ts';
import { within } from '../util/within.ts';

/** Stands for a device, an instance and a reply id. */
export const OWN_ID = 'mooring-check';
/** Some peers refuse a link by attaching it and closing it at once. */
const SETTLE_MS = 100;
const CREDIT_TIMEOUT_MS = 3000;

export interface LinkProbe {
  readonly role: Link['role'];
  /** Hono's. The problem names the peer's own. */
  readonly address: string;
  readonly problem: string | undefined;
}

/** The site that is checked, and the tenant whose links are. */
export interface Site {
  readonly settings: Settings;
  readonly tenantId: string;
  /** Its adapters then take no commands from the network. */
  readonly registryRoutes: boolean;
}

type Needed = readonly [role: Link['role'], address: string];

/** One link at a time, so that a peer that ends the connection over one is blamed for that one alone. */
export async function probeLinks(client: AmqpClient, site: Site, peer: 'messaging' | 'command'): Promise<LinkProbe[]> {
  const probes: LinkProbe[] = [];
  for (const [role, address] of neededLinks(site, peer)) {
    const refusal = await attach(client, role, address);
    // The queue for a response is the application's to make.
    const isExpected = address.startsWith('command_response/') && refusal?.condition === 'amqp:not-found';
    probes.push({ role, address, problem: isExpected ? undefined : refusal?.detail });
  }
  return probes;
}

/** One of the adapter's own addresses, which no application reads. */
export function ownAddress({ settings, tenantId, registryRoutes }: Site): string {
  if (registryRoutes) return `command_response/${tenantId}/${OWN_ID}`;
  const { scheme } = settings.commandRouting;
  return scheme === 'control-links' ? `control/${tenantId}/${OWN_ID}` : `command_internal/${OWN_ID}`;
}

function neededLinks(site: Site, peer: 'messaging' | 'command'): Needed[] {
  const { settings, tenantId } = site;
  const { peers, dialect, registryNotifications } = settings;
  const response: Needed = ['sender', `command_response/${tenantId}/${OWN_ID}`];
  const messaging: Needed[] = [
    ['sender', `telemetry/${tenantId}`],
    ['sender', `event/${tenantId}`],
  ];
  if (registryNotifications) {
    messaging.push(['receiver', TENANT_NOTIFICATIONS], ['receiver', DEVICE_NOTIFICATIONS]);
  }
  const command = routingLinks(site);
  (dialect === 'hono2' ? messaging : command).push(response);
  if (peer === 'command') return command;
  return peers.command === peers.messaging ? [...messaging, ...command] : messaging;
}

function routingLinks(site: Site): Needed[] {
  if (site.registryRoutes) return [];
  const own = ownAddress(site);
  // A Command Router takes the tenant's commands and passes them on itself.
  if (site.settings.commandRouting.scheme === 'command-router') return [['receiver', own]];
  return [
    ['receiver', `command/${site.tenantId}`],
    ['receiver', own],
    ['sender', own],
  ];
}

async function attach(client: AmqpClient, role: Link['role'], address: string): Promise<LinkFailure | undefined> {
  if (!client.up) await within(client.settings.connectTimeoutMs, new Promise<void>((up) => client.whenUp.add(up)));
  const link = role === 'sender' ? client.openSender(address) : openWithoutCredit(client, address);
  if (link === undefined) return client.unavailable();
  const lost = new Promise<LinkFailure>((resolve) => {
    link.onLost = resolve;
  });
  let refusal = (await link.attached) ?? (await within(SETTLE_MS, lost));
  // Elsewhere, credit may depend on whether anybody consumes at this moment.
  const needsCredit = client.isBroker && /^(telemetry|event)\//.test(address);
  if (link.role === 'sender' && needsCredit) refusal ??= await awaitCredit(client, link);
  link.close();
  return refusal;
}

async function awaitCredit(client: AmqpClient, sender: Sender): Promise<LinkFailure | undefined> {
  if (!sender.sendable) {
    const granted = new Promise<void>((resolve) => {
      sender.onFlow = () => sender.sendable && resolve();
    });
    await within(CREDIT_TIMEOUT_MS, granted);
  }
  return sender.sendable ? undefined : failure('no-credit', client.stalled(`no credit on ${sender.address}`));
}

function openWithoutCredit(client: AmqpClient, address: string): Receiver | undefined {
  const receiver = client.openReceiver(address, (delivery) => delivery.settle(RELEASED));
  receiver?.setWindow(0);
  return receiver;
}
