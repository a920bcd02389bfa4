import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import type { Receiver, Sender } from '../../../amqp/link.ts';
import { RELEASED } from '../../../amqp/outcome.ts';
import { isFailure } from '../../../hono/failure.ts';
import { isUsableTenantId } from '../../../hono/tenant-id.ts';
import { ROUTER_API } from '../../../mailboxes/router.ts';
import { BatchChannel } from '../../../runtime/batch-channel.ts';
import { UserError } from '../../../util/user-error.ts';
import { workerUrl } from '../../../util/worker-url.ts';
import { RegistryError } from '../registry-error.ts';
import type { Handler } from '../request-server.ts';
import { InstanceLink } from './instance-link.ts';
import { type LinkSender, NOT_SUBSCRIBED, type RouterOptions, type RouterThreadApi } from './mailbox.ts';

const MAX_REQUEST_BYTES = 1024 * 1024;
const MAX_INSTANCE_LENGTH = 256;
const RESPONSE_WINDOW = 512;

/** Joins the adapters' links to the router, which it runs on a thread of its own. Its crash ends the process. */
export class RouterThread {
  readonly #worker: Worker;
  readonly #channel = new BatchChannel<RouterThreadApi>('router');
  readonly #links = new Map<string, InstanceLink>();

  static async start(options: RouterOptions): Promise<RouterThread> {
    const thread = new RouterThread(options);
    const [userError] = await once(thread.#worker, 'message');
    if (userError === undefined) return thread;
    await thread.#worker.terminate();
    throw new UserError(userError);
  }

  private constructor({ runtime: { dataDirectory, logLevel, logFormat }, databaseUrl, network, kafka }: RouterOptions) {
    const { port1, port2: port } = new MessageChannel();
    const options: RouterOptions = { runtime: { dataDirectory, logLevel, logFormat }, databaseUrl, network, kafka };
    this.#worker = new Worker(workerUrl('router'), {
      name: 'router',
      workerData: { options, port },
      transferList: [port],
    });
    this.#channel.open(port1, {
      offer: async (link, tenant, message) => {
        const to = this.#links.get(link);
        return to === undefined ? NOT_SUBSCRIBED : to.offer(tenant, message);
      },
    } satisfies LinkSender);
  }

  handlerOf(address: string): Handler | undefined {
    const [api, tenant = ''] = address.split('/');
    if (api !== ROUTER_API || !isUsableTenantId(tenant)) return undefined;
    const handler: Handler = async ({ subject, properties, body }) => {
      const reply = await this.#channel.call('answer', tenant, subject, properties, body?.toString());
      if (isFailure(reply)) throw new RegistryError(503, 'the registry is stopping');
      return reply;
    };
    return Object.assign(handler, { maxRequestBytes: MAX_REQUEST_BYTES });
  }

  /** False unless the link is for an instance's commands or a tenant's responses. */
  attach(link: Sender | Receiver, onLost: () => void): boolean {
    const [, endpoint, name = ''] = /^(\w+)\/(.+)$/.exec(link.address) ?? [];
    if (link.role === 'sender' && endpoint === 'command_internal' && name.length <= MAX_INSTANCE_LENGTH) {
      this.#sendCommands(link, name, onLost);
    } else if (link.role === 'receiver' && endpoint === 'command_response' && isUsableTenantId(name)) {
      this.#takeResponses(link, name);
      link.onLost = onLost;
    } else return false;
    return true;
  }

  async drain(): Promise<void> {
    await this.#channel.call('drain');
  }

  async close(): Promise<void> {
    await this.#channel.call('close');
    this.#channel.close();
    await this.#worker.terminate();
  }

  #sendCommands(sender: Sender, instance: string, onLost: () => void): void {
    const [id, link] = [randomUUID(), new InstanceLink(sender)];
    this.#links.set(id, link);
    this.#channel.tell('attached', instance, id);
    sender.onLost = () => {
      this.#links.delete(id);
      this.#channel.tell('detached', id);
      link.pump();
      onLost();
    };
  }

  #takeResponses(receiver: Receiver, tenant: string): void {
    receiver.onDelivery = async (delivery) => {
      delivery.copyBytes();
      const settlement = await this.#channel.call('respond', tenant, delivery.bytes);
      delivery.settle(isFailure(settlement) ? RELEASED : settlement);
    };
    receiver.setWindow(RESPONSE_WINDOW);
  }
}
