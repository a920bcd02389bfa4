import type { Kysely } from 'kysely';
import { messageOf } from '../../../hono/failure.ts';
import { UserError } from '../../../util/user-error.ts';
import { ChangeLog } from './changes.ts';
import { CommandLinksTable } from './command-links.ts';
import { CredentialsTable } from './credentials.ts';
import { CrlsTable } from './crls.ts';
import type { Database, Role } from './database.ts';
import { DeviceNames } from './device-names.ts';
import { DeviceReports } from './device-reports.ts';
import { DeviceStatusTable } from './device-status.ts';
import { DevicesTable } from './devices.ts';
import { InstanceEntriesTable } from './instance-entries.ts';
import { InstancesTable } from './instances.ts';
import { LastGatewaysTable } from './last-gateways.ts';
import { LimitsTable } from './limits.ts';
import { databaseAt, type StoreLocation } from './location.ts';
import { currentVersion, migrate } from './migrations.ts';
import { PassedCommandsTable } from './passed-commands.ts';
import { RelayedMessages } from './relayed-messages.ts';
import type { Schema } from './schema.ts';
import { Search } from './search.ts';
import { Session, type WriteOptions } from './session.ts';
import { TenantsTable } from './tenants.ts';
import { TokensTable } from './tokens.ts';
import { UsageTable } from './usage.ts';

/** Another process may be upgrading a large registry. */
const MAX_MIGRATION_WAIT_MS = 60_000;

/** The registry's data. Any number of threads and processes may have it open; readers never wait for a writer. */
export class Store {
  readonly session: Session;
  /** Change rows with it only within `write`. */
  readonly db: Kysely<Schema>;
  readonly tenants: TenantsTable;
  readonly crls: CrlsTable;
  readonly tokens: TokensTable;
  readonly devices: DevicesTable;
  readonly credentials: CredentialsTable;
  readonly changes: ChangeLog;
  readonly limits: LimitsTable;
  readonly search: Search;
  readonly lastGateways: LastGatewaysTable;
  readonly instanceEntries: InstanceEntriesTable;
  readonly deviceReports: DeviceReports;
  readonly deviceStatus: DeviceStatusTable;
  readonly deviceNames: DeviceNames;
  readonly usage: UsageTable;
  readonly commandLinks: CommandLinksTable;
  readonly passedCommands: PassedCommandsTable;
  readonly instances: InstancesTable;
  readonly relayedMessages: RelayedMessages;
  /** Nothing is created or upgraded for good, and each `write` is undone at its end. Read only within one. */
  readonly isDryRun: boolean;

  /** Creates or upgrades it if need be. */
  static async open(location: StoreLocation, role: Role, isDryRun = false): Promise<Store> {
    const database = await databaseAt(location, role, isDryRun);
    const store = new Store(database, isDryRun);
    try {
      if ((await database.version(database)) !== currentVersion(database)) {
        await store.session.write(() => store.#migrate(), { maxWaitMs: MAX_MIGRATION_WAIT_MS });
      }
      return store;
    } catch (error) {
      await store.close();
      throw new UserError(`Cannot open ${database.name}: ${messageOf(error)}`);
    }
  }

  private constructor(database: Database, isDryRun: boolean) {
    const session = new Session(database, !isDryRun);
    this.session = session;
    this.db = session.db;
    this.isDryRun = isDryRun;
    this.changes = new ChangeLog(session);
    this.limits = new LimitsTable(session);
    this.tenants = new TenantsTable(session, this.changes, this.limits);
    this.crls = new CrlsTable(session, this.tenants);
    this.tokens = new TokensTable(session);
    this.devices = new DevicesTable(session, this.changes, this.limits);
    this.credentials = new CredentialsTable(session, this.devices);
    this.search = new Search(session, this.devices);
    this.lastGateways = new LastGatewaysTable(session);
    this.instanceEntries = new InstanceEntriesTable(session);
    this.deviceReports = new DeviceReports(session);
    this.deviceStatus = new DeviceStatusTable(session, this.tenants, this.devices, this.credentials);
    this.deviceNames = new DeviceNames(session);
    this.usage = new UsageTable(session);
    this.commandLinks = new CommandLinksTable(session);
    this.passedCommands = new PassedCommandsTable(session);
    this.instances = new InstancesTable(session);
    this.relayedMessages = new RelayedMessages(session);
  }

  /** All of `work` happens, or none. It should wait for nothing but the store, since other writers wait for it. */
  write<Result>(work: () => Result, options?: WriteOptions): Promise<Awaited<Result>> {
    if (!this.isDryRun || this.session.transaction) return this.session.write(work, options);
    return this.session.write(() => this.#migrate().then(work));
  }

  /** All of `work` sees the data as it was at one moment. */
  read<Result>(work: () => Result): Promise<Awaited<Result>> {
    return this.session.read(work);
  }

  close(): Promise<void> {
    return this.session.database.close();
  }

  #migrate(): Promise<void> {
    return migrate(this.session.database, this.session.connection);
  }
}

export async function withStore<Result>(
  location: StoreLocation,
  use: (store: Store) => Result,
  isDryRun = false,
): Promise<Awaited<Result>> {
  const store = await Store.open(location, 'command', isDryRun);
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}
