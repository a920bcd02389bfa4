import type { ConnectionDetails, ConnectionPage, ConnectionSummary } from '../../observability/console-api.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { defineCommand, UsageError, wholeNumber } from '../command.ts';
import { connectionTable, connectionText } from '../connection-text.ts';
import { CONSOLE_FLAGS, ConsoleClient, filterOf } from '../console-client.ts';

export default defineCommand({
  operands: '[text]',
  help: `List, search, show or disconnect the clients of a running adapter
The text may be any part of a tenant, device, auth-id, client id or address. The options match exactly.`,
  flags: {
    device: { value: '<id>', help: 'Only this device or auth-id, and the gateways that act for it' },
    ...CONSOLE_FLAGS,
    limit: { value: '<n>', help: 'The size of a page (50)' },
    after: { value: '<position>', help: 'Go on where a page ended' },
    show: { value: '<id>', help: 'Describe the connection that has this id in the list' },
    disconnect: { value: '<id>', help: 'End that connection. The device may connect again' },
  },
  async run({ flags, operands: [search], json, print }) {
    const { show, disconnect, after } = flags;
    const client = new ConsoleClient(flags);
    const limit = flags.limit === undefined ? undefined : wholeNumber('limit', flags.limit, 1, 200);
    const query = { ...filterOf(flags, flags.device), search, limit, after };
    const id = show ?? disconnect;
    if (id !== undefined) {
      if ([show, disconnect, ...Object.values(query)].filter((value) => value !== undefined).length > 1) {
        throw new UsageError('--show and --disconnect go with no other option but --url and --json');
      }
      if (!/^[\da-f]+-\d+$/.test(id))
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
    const { connections, total, next, complete } = await client.call<ConnectionPage>('GET', 'connections', query);
    if (json) for (const connection of connections) print('', connection);
    else if (connections.length > 0) console.log(connectionTable(connections));
    if (next !== undefined)
      console.error(`${connections.length} of ${total}. For the next page, add --after ${printable(next)}`);
    if (!complete) throw new UserError('A shard has not answered in time, so its connections are missing');
    if (total === 0) console.error('No connection matches');
  },
});
