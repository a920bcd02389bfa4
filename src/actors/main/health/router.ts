import type { IncomingMessage } from 'node:http';
import { type HttpReply, plainReply } from './http-reply.ts';

export interface RouteRequest {
  readonly message: IncomingMessage;
  readonly query: URLSearchParams;
  /** The last level of the path, for a route that ends in `/{id}`. */
  readonly id: string;
}

export type Handler = (request: RouteRequest) => HttpReply | Promise<HttpReply>;

/** Handlers by path and method. One for GET also answers HEAD. */
export type Routes = Readonly<Record<string, Readonly<Record<string, Handler>>>>;

export async function answer(routes: Routes, message: IncomingMessage): Promise<HttpReply> {
  const { url = '', method = '' } = message;
  const [path = ''] = url.split('?', 1);
  const idAt = path.lastIndexOf('/') + 1;
  const route = path.startsWith('/') ? (routes[path] ?? routes[`${path.slice(0, idAt)}{id}`]) : undefined;
  if (route === undefined) return plainReply(404, `Not found. Try ${Object.keys(routes).join(', ')}`);
  const handler = route[method === 'HEAD' ? 'GET' : method];
  if (handler !== undefined) {
    return handler({ message, query: new URLSearchParams(url.slice(path.length)), id: path.slice(idAt) });
  }
  const methods = Object.keys(route);
  return plainReply(405, `Use ${methods.join(' or ')}`, { allow: methods.join(', ').replace('GET', 'GET, HEAD') });
}
