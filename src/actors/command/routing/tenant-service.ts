import type { AmqpClient } from '../../../amqp/client.ts';
import { type Reply, type Request, Requester } from '../../../amqp/requester.ts';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';

/** A request-response API with one address for each tenant: the Device Connection API or the Command Router. */
export class TenantService {
  readonly #requester: Requester;
  readonly #endpoint: string;

  constructor(client: AmqpClient, endpoint: string, idleMs: number) {
    this.#requester = new Requester(client, idleMs);
    this.#endpoint = endpoint;
  }

  /** A reply that does not say "success" is a failure with its status. */
  async ask(tenantId: string, request: Request): Promise<Reply | Failure> {
    const target = `${this.#endpoint}/${tenantId}`;
    const reply = await this.#requester.request(target, request);
    if (isFailure(reply) || (reply.status >= 200 && reply.status < 300)) return reply;
    return failure('registry-error', `${target} answered ${request.subject} with ${reply.status}`, reply.status);
  }

  async tell(tenantId: string, request: Request): Promise<Failure | undefined> {
    const reply = await this.ask(tenantId, request);
    return isFailure(reply) ? reply : undefined;
  }

  close(): void {
    this.#requester.close();
  }
}
