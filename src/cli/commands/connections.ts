import type {
  ConnectionDetails,
  ConnectionPage,
  ConnectionSummary,
  DevicePage,
  InstanceList,
} from '../../observability/console-api.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { defineCommand, UsageError, wholeNumber } from '../command.ts';
import { connectionTable, connectionText, deviceTable, instanceTable } from '../connection-text.ts';
import { CONSOLE_FLAGS, ConsoleClient, filterOf } from '../console-client.ts';

export default defineCommand({
  operands: '[text]',
  help: `List, search, show or disconnect the clients of the running adapters
The text may be any part of a tenant, device, auth-id, client id or address. The options match exactly.`,
  flags: {
    device: { value: '<id>', help: 'Only this device or auth-id, and the gateways that act for it' },
    ...CONSOLE_FLAGS,
    limit: { value: '<n>', help: 'The size of a page (50)' },
    after: { value: '<position>', help: 'Go on where a page ended' },
    show: { value: '<id>', help: 'Describe the connection that has this id in the list' },
    disconnect: { value: '<id>', help: 'End that connection. The device may connect again' },
    registered: {
      help: 'List registered devices with their status, connected or not. The text is the start of an id, or a username',
    },
    instances: { help: "List the site's adapters with their load" },
  },
  async run({ flags, operands: [search], json, print }) {
    const { show, disconnect, after } = flags;
    const client = new ConsoleClient(flags);
    const limit = flags.limit === undefined ? undefined : wholeNumber('limit', flags.limit, 1, 200);
    const query = { ...filterOf(flags, flags.device), search, limit, after };
    const id = show ?? disconnect;
    if (id !== undefined || flags.instances) {
      const given = [show, disconnect, flags.instances, flags.registered, ...Object.values(query)];
      if (given.filter((value) => value !== undefined && value !== false).length > 1) {
        throw new UsageError(
          '--show, --disconnect and --instances go with no other option but --url, --data-dir and --json',
        );
      }
      if (id !== undefined && !/^[\da-f]+-\d+$/.test(id))
        throw new UsageError('Give the id of a connection, from the first column of the list');
    }

    if (show !== undefined) {
      const connection = await client.call<ConnectionDetails>('GET', `connections/${show}`);
      return print(connectionText(connection), connection);
    }
    if (disconnect !== undefined) {
      const ended = await client.call<ConnectionSummary>('DELETE', `connections/${disconnect}`);
      const who = ended.deviceId === undefined ? ended.clientId : `${ended.deviceId} of ${ended.tenantId}`;
      return print(printable(`Disconnected ${who}`), ended);
    }
    function list<Row extends object>(rows: readonly Row[], text: () => string): void {
      if (json) for (const row of rows) print('', row);
      else if (rows.length > 0) console.log(text());
    }
    if (flags.instances) {
      const site = await client.call<InstanceList>('GET', 'instances');
      list(site.instances, () => instanceTable(site));
      if (site.site === 'unreachable')
        throw new UserError('The registry does not answer, so this list may be out of date');
      if (site.site === 'off') console.error("The site view is off, because the registry is not Mooring's own");
      return;
    }
    if (flags.registered) {
      if (query.device ?? query.clientId ?? query.address)
        throw new UsageError('--registered selects by the text and --tenant only');
      const { devices, next } = await client.call<DevicePage>('GET', 'devices', query);
      list(devices, () => deviceTable(devices));
      if (next !== undefined) console.error(`For the next page, add --after ${printable(next)}`);
      if (devices.length === 0) console.error('No registered device matches');
      return;
    }
    const {
      connections,
      total,
      next,
      complete,
      instances = 1,
      missing = [],
    } = await client.call<ConnectionPage>('GET', 'connections', query);
    list(connections, () => connectionTable(connections, instances > 1));
    if (next !== undefined)
      console.error(`${connections.length} of ${total}. For the next page, add --after ${printable(next)}`);
    if (!complete) {
      throw new UserError(
        `No answer has come in time from ${printable(missing.join(', ')) || 'a shard'}, so connections may be missing`,
      );
    }
    if (total > 0) return;
    console.error('No connection matches');
    await showRegistered(client, query.device ?? search, query.tenant);
  },
});

/** Why a device is not connected is the next question. Only the bundled registry can answer it. */
async function showRegistered(
  client: ConsoleClient,
  search: string | undefined,
  tenant: string | undefined,
): Promise<void> {
  if (!search) return;
  const page = await client.call<DevicePage>('GET', 'devices', { search, tenant, limit: 5 }).catch(() => undefined);
  if (page?.devices.length) console.error(`The registry has:\n${deviceTable(page.devices)}`);
}
