// How an accepted socket gets from main to its shard.
import type { Socket } from 'node:net';
import type { MessagePort, Transferable } from 'node:worker_threads';

/** The request object of Node's stream bindings. */
export interface NativeRequest {
  oncomplete(status: number): void;
  /** Keeps the bytes of a write alive. */
  buffer?: Buffer;
}

/** What a `net.Socket` wraps. */
export interface TcpHandle {
  readonly fd: number;
  readonly writeQueueSize: number;
  onread: (this: TcpHandle) => void;
  useUserBuffer(buffer: Buffer): void;
  readStart(): number;
  readStop(): number;
  writeBuffer(request: NativeRequest, bytes: Buffer): number;
  shutdown(request: NativeRequest): number;
  close(): void;
}

interface StreamBinding {
  readonly WriteWrap: new () => NativeRequest;
  readonly ShutdownWrap: new () => NativeRequest;
  readonly streamBaseState: Int32Array;
  readonly kReadBytesOrError: number;
}

function loadStreamBinding(): StreamBinding | undefined {
  if (process.platform === 'win32') return undefined;
  try {
    const binding = (process as unknown as { binding(name: string): StreamBinding }).binding('stream_wrap');
    return binding.streamBaseState && binding.WriteWrap && binding.ShutdownWrap ? binding : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Lets a shard use a plain connection's bare handle, which takes far less memory and CPU than a stream. It is not
 * public interface, so where it is missing the shard gets the whole socket, as it does for TLS.
 */
export const streamBinding = loadStreamBinding();

/** `crowded`: the process is nearly out of file descriptors. */
export type Handover = { readonly crowded: boolean } & (
  | { readonly handle: TcpHandle }
  | { readonly socket: Socket; readonly secure: boolean }
);

/** The socket must have been accepted with `pauseOnConnect`. */
export function handOver(port: MessagePort, socket: Socket, secure: boolean, crowded: boolean): void {
  const wrapper = socket as unknown as { _handle: TcpHandle | null };
  const handle = wrapper._handle;
  if (secure || streamBinding === undefined || handle === null) {
    port.postMessage({ socket, secure, crowded } satisfies Handover, [socket as unknown as Transferable]);
    return;
  }
  port.postMessage({ handle, crowded } satisfies Handover, [handle as unknown as Transferable]);
  wrapper._handle = null;
  socket.destroy();
}
