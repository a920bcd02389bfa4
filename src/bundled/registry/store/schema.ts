// The tables that `migrations.ts` makes. Each `data` is a record as JSON.

export const COMMAND_STATES = [
  'queued',
  'sent',
  'delivered',
  'answered',
  'unconfirmed',
  'expired',
  'cancelled',
  'failed',
] as const;

export type CommandState = (typeof COMMAND_STATES)[number];

export interface Schema {
  tenants: { id: string; alias: string | null; data: string };
  tenant_cas: { name: string; tenant: string };
  crls: {
    tenant: string;
    issuer: string;
    name: string;
    digest: string;
    count: number;
    scope: string;
    number: string | null;
    this_update: number;
    next_update: number | null;
  };
  revoked_certificates: { tenant: string; issuer: string; bucket: string; serials: string };
  registration_limits: { tenant: string; name: string; value: number };
  tokens: { hash: string; tenant: string; name: string; read_only: number; created_at: number };
  devices: { tenant: string; id: string; data: string };
  device_counts: { tenant: string; count: number };
  via_counts: { tenant: string; gateway: string; count: number };
  group_members: { tenant: string; name: string; device: string };
  credentials: {
    tenant: string;
    device: string;
    type: string;
    auth_id: string;
    data: string;
    newest_secret: string | null;
  };
  pending_events: { tenant: string; device: string; gateway: string | null };
  changes: { id: number; made_at: number; data: string };
  last_gateways: { tenant: string; device: string; gateway: string; set_at: number };
  instance_entries: { tenant: string; device: string; instance: string; since: number; expires_at: number | null };
  instance_counts: { tenant: string; count: number };
  reporters: { id: number; instance: string; sequence: number; reported_at: number };
  connections: {
    tenant: string;
    device: string;
    reporter: number;
    connected_at: number;
    address: string | null;
    via: string | null;
  };
  device_status: {
    tenant: string;
    device: string;
    seen_at: number | null;
    disconnect_seen_at: number | null;
    disconnect_at: number | null;
    disconnect_reason: string | null;
    refusal_at: number | null;
    refusal_reason: string | null;
    login_at: number | null;
    login_type: string | null;
    login_proof: string | null;
  };
  usage: { tenant: string; resource: string; period_start: number; source: string; amount: number; expires_at: number };
  instances: { id: string; data: string; seen_at: number };
  relayed_messages: { recipient: string; message: string; size: number; expires_at: number };
  command_links: { instance: string; link: string; expires_at: number };
  passed_commands: {
    recipient: string;
    sender: string;
    number: number;
    tenant: string;
    expires_at: number;
    body: Uint8Array;
  };
  /** A tenant's deliveries in each state, and the earliest times of its rows. */
  command_ledgers: Record<CommandState, number> & {
    tenant: string;
    last_number: number;
    bytes: number;
    due_at: number | null;
    first_ended_at: number | null;
  };
  commands: {
    tenant: string;
    id: string;
    key: string | null;
    made_at: number;
    expires_at: number;
    /** 0 while any of its deliveries is open. */
    ended_at: number;
    /** 0 if it is for now or never. */
    waits: number;
    max_attempts: number;
    is_cancelled: number;
    device_count: number;
    open_count: number;
    /** Of its payload, which is removed when it has ended. */
    size: number;
    data: string;
  };
  command_payloads: { command: string; tenant: string; payload: Uint8Array };
  /** One command for one device. */
  deliveries: {
    command: string;
    device: string;
    tenant: string;
    state: CommandState;
    /** How often it may have been written. */
    attempts: number;
    /** Offers that failed before it was written. */
    failures: number;
    reason: string | null;
    /** When to look at it again. Null once it has ended. */
    due_at: number | null;
    /** It is left to the registry that has this link. */
    for_link: string | null;
    /** That of an offer which has no outcome yet. */
    link: string | null;
    /** The one that it was offered to, while its connection may still confirm it. */
    subscription: string | null;
    offered_at: number;
  };
  command_responses: {
    command: string;
    device: string;
    tenant: string;
    status: number;
    content_type: string | null;
    size: number;
    payload: Uint8Array;
  };
  /** The gateways, groups and instances whose coming may let a device's next command through. */
  command_waits: { tenant: string; device: string; name: string };
  /** The commands whose senders on Kafka have yet to be told that they have failed. */
  failure_reports: { command: string; tenant: string; device: string; due_at: number };
}

export type TableName = keyof Schema;

interface TableRules {
  /** A restore replaces the tables that a backup has, and leaves the others as they are. */
  readonly inBackup: boolean;
  /** A row is removed with the tenant in its column `tenant`, or with the device in `tenant` and `device`. */
  readonly goesWith?: 'tenant' | 'device';
}

const TABLES: Readonly<Record<TableName, TableRules>> = {
  tenants: { inBackup: true },
  tenant_cas: { inBackup: true, goesWith: 'tenant' },
  crls: { inBackup: true, goesWith: 'tenant' },
  revoked_certificates: { inBackup: true, goesWith: 'tenant' },
  registration_limits: { inBackup: true, goesWith: 'tenant' },
  tokens: { inBackup: true, goesWith: 'tenant' },
  devices: { inBackup: true },
  device_counts: { inBackup: true },
  via_counts: { inBackup: true },
  group_members: { inBackup: true },
  credentials: { inBackup: true, goesWith: 'device' },
  pending_events: { inBackup: true, goesWith: 'device' },
  changes: { inBackup: false },
  last_gateways: { inBackup: true, goesWith: 'device' },
  device_status: { inBackup: true, goesWith: 'device' },
  usage: { inBackup: true, goesWith: 'tenant' },
  // A device's rows go with it too, by `commands/removal.ts`, which keeps the ledger right.
  command_ledgers: { inBackup: true, goesWith: 'tenant' },
  commands: { inBackup: true, goesWith: 'tenant' },
  command_payloads: { inBackup: true, goesWith: 'tenant' },
  deliveries: { inBackup: true },
  command_responses: { inBackup: true },
  failure_reports: { inBackup: true, goesWith: 'tenant' },
  command_waits: { inBackup: false, goesWith: 'tenant' },
  // They describe connections, which a restore does not bring back.
  instance_entries: { inBackup: false },
  instance_counts: { inBackup: false },
  command_links: { inBackup: false },
  passed_commands: { inBackup: false },
  reporters: { inBackup: false },
  instances: { inBackup: false },
  relayed_messages: { inBackup: false },
  connections: { inBackup: false, goesWith: 'device' },
};

export function tablesWhere(fits: (rules: TableRules) => boolean): TableName[] {
  return (Object.keys(TABLES) as TableName[]).filter((name) => fits(TABLES[name]));
}
