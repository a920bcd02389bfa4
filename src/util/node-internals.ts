// Every use of Node that is not public interface is here or in node-tls-internals.ts. They save much memory and CPU
// for each socket. Where they are missing, `internals` is undefined and the callers use streams instead.
import { writeSync } from 'node:fs';
import { type Server, Socket } from 'node:net';
import { getSystemErrorName } from 'node:util';
import type { PeerAddress } from './peer-address.ts';

interface NativeRequest {
  oncomplete(status: number): void;
  /** Keeps the bytes of a write alive. */
  buffer?: Buffer;
}

/** What a `net.Socket` or a `TLSSocket` reads and writes. */
export interface StreamHandle {
  onread: () => void;
  useUserBuffer(buffer: Buffer): void;
  readStart(): number;
  readStop(): number;
  writeBuffer(request: NativeRequest, bytes: Buffer): number;
  shutdown(request: NativeRequest): number;
}

/** What a `net.Socket` wraps. It can be transferred to another thread. */
export interface TcpHandle extends StreamHandle {
  readonly fd: number;
  setNoDelay(on: boolean): number;
  setKeepAlive(on: boolean, idleSeconds: number, intervalSeconds: number, probes: number): number;
  getpeername(result: object): number;
  close(done?: () => void): void;
}

interface ServerHandle {
  onconnection(status: number, handle: TcpHandle): void;
}

interface StreamBinding {
  readonly WriteWrap: new () => NativeRequest;
  readonly ShutdownWrap: new () => NativeRequest;
  readonly streamBaseState: Int32Array;
  readonly kReadBytesOrError: number;
  readonly kLastWriteWasAsync: number;
}

export interface HandleReader {
  /** The bytes are only valid during the call. */
  read(bytes: Buffer, size: number): void;
  /** `EOF`, or the name of an error. */
  readEnded(code: string): void;
}

/** Every handle of this thread reads into the same buffer, and is done with it before the next read. */
const readBuffer = Buffer.allocUnsafeSlow(32 * 1024);

/** Returns how much the kernel took. After a failure that is nothing, and the queued write of the rest finds out why. */
function writeNow(fd: number, bytes: Buffer, start: number, end: number): number {
  try {
    return writeSync(fd, bytes, start, end - start);
  } catch {
    return 0;
  }
}

function internalsOf(binding: StreamBinding) {
  function onRead(this: HandleReader): void {
    const size = binding.streamBaseState[binding.kReadBytesOrError] as number;
    if (size > 0) this.read(readBuffer, size);
    else if (size < 0) this.readEnded(getSystemErrorName(size));
  }

  function readInto(handle: StreamHandle, reader: HandleReader): void {
    handle.onread = onRead.bind(reader);
    handle.useUserBuffer(readBuffer);
  }

  const errorOf = (status: number): string | undefined => (status < 0 ? getSystemErrorName(status) : undefined);

  return {
    readInto,

    /** The listening server gives its connections to `accept` from now on, and builds no socket around them. */
    acceptHandles(server: Server, accept: (handle: TcpHandle) => void): void {
      const listener = (server as unknown as { _handle: ServerHandle | null })._handle;
      if (listener === null) return;
      const { onconnection } = listener;
      listener.onconnection = (status, handle) => {
        if (status !== 0) return onconnection.call(listener, status, handle);
        handle.setNoDelay(true);
        accept(handle);
      };
    },

    /** Takes the handle out of a socket, which is discarded. */
    unwrap(socket: Socket): TcpHandle | undefined {
      const wrapper = socket as unknown as { _handle: TcpHandle | null };
      const handle = wrapper._handle ?? undefined;
      wrapper._handle = null;
      socket.destroy();
      return handle;
    },

    /** A paused socket around the handle. One that has crossed threads whole takes a kilobyte more. */
    wrap: (handle: TcpHandle): Socket => new Socket({ handle, allowHalfOpen: true, pauseOnCreate: true } as object),

    /** Undefined if the connection has been reset already. */
    peerOf(handle: TcpHandle): PeerAddress | undefined {
      const peer = { address: '', family: '', port: 0 };
      return handle.getpeername(peer) === 0 ? { host: peer.address, port: peer.port } : undefined;
    },

    /** Returns the name of an error, if there is one. */
    setReading: (handle: StreamHandle, reading: boolean): string | undefined =>
      errorOf(reading ? handle.readStart() : handle.readStop()),

    writeNow,

    queueWrite(handle: StreamHandle, bytes: Buffer, done: (error: string | undefined) => void): void {
      const request = new binding.WriteWrap();
      request.buffer = bytes;
      request.oncomplete = (status) => done(errorOf(status));
      const status = handle.writeBuffer(request, bytes);
      if (status < 0 || !binding.streamBaseState[binding.kLastWriteWasAsync]) process.nextTick(done, errorOf(status));
    },

    shutDown(handle: StreamHandle, done: (error: string | undefined) => void): void {
      const request = new binding.ShutdownWrap();
      request.oncomplete = (status) => done(errorOf(status));
      const status = handle.shutdown(request);
      if (status < 0) done(errorOf(status));
    },
  };
}

export type Internals = ReturnType<typeof internalsOf>;

function load(): Internals | undefined {
  if (process.platform === 'win32') return undefined;
  try {
    const { binding } = process as unknown as { binding(name: string): Record<string, { prototype: object }> };
    const streams = binding('stream_wrap');
    const has = (owner: object | undefined, ...names: string[]): boolean =>
      names.every((name) => owner && name in owner);
    const isComplete =
      has(streams, 'WriteWrap', 'ShutdownWrap', 'streamBaseState', 'kReadBytesOrError', 'kLastWriteWasAsync') &&
      has(binding('tcp_wrap').TCP?.prototype, 'useUserBuffer', 'writeBuffer', 'getpeername', 'fd');
    return isComplete ? internalsOf(streams as unknown as StreamBinding) : undefined;
  } catch {
    return undefined;
  }
}

export const internals = load();

/** For all threads. Node does so by itself for a pipe that the main thread uses, but has a terminal block. */
export function unblockStandardOutput(): void {
  const { isTTY, _handle } = process.stdout as { isTTY?: boolean; _handle?: { setBlocking?(on: boolean): void } };
  if (isTTY) _handle?.setBlocking?.(false);
}
