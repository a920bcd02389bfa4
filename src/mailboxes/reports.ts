// What adapters report to the bundled registry, as JSON over AMQP. Times are epoch milliseconds.
import type { DeviceId } from '../hono/model.ts';

/** The address for reports, and the capability by which a registry says that it takes them. */
export const REPORTS = 'mooring-reports';
/** The most devices or counts in one report, and the bytes that so many take with the longest ids. */
export const MAX_REPORT_ITEMS = 500;
export const MAX_REPORT_BYTES = 2 * 1024 * 1024;

/** A shard reports at least this often. */
export const HEARTBEAT_MS = 5000;
/** After so long without a report, its devices count as disconnected. */
export const LEASE_MS = 20_000;

/** What has happened to one device on one shard since the last report of it. */
export interface DeviceNews extends DeviceId {
  /** Its newest connection on this shard, if it has one. */
  readonly connection?: { readonly at: number; readonly address?: string; readonly via?: string } | undefined;
  readonly seenAt?: number | undefined;
  /** `seenAt` is of the connection that ended. It tells one that was long dead from its successor. */
  readonly disconnect?: { readonly at: number; readonly reason: string; readonly seenAt: number } | undefined;
  readonly refusal?: { readonly at: number; readonly reason: string } | undefined;
  /** Its latest own login. `proof` is the fingerprint of the secret, or of the CA behind a certificate. */
  readonly login?: { readonly at: number; readonly type: string; readonly proof: string } | undefined;
}

/** A shard has one under way at a time, and repeats it until it is answered. */
export interface DeviceReport {
  /** Random, and new whenever the shard starts over. */
  readonly reporter: number;
  readonly instance: string;
  /** From 1. */
  readonly sequence: number;
  readonly devices: readonly DeviceNews[];
}

/** What one source has used of a tenant's limit. It is a total, so that it can be repeated. */
export interface UsageCount {
  readonly tenantId: string;
  readonly resource: 'connections' | 'minutes' | 'bytes';
  /** 0 for connections. */
  readonly periodStart: number;
  /** A process, for connections, and otherwise a data directory. */
  readonly source: string;
  readonly amount: number;
  readonly lifetimeMs: number;
}

/** By subject. */
export interface ReportApi {
  /** `isKnown` is false if the registry has lost this reporter's earlier reports. */
  devices(report: DeviceReport): { readonly isKnown: boolean };
  /** Answers each count with the sum of all other sources. */
  usage(report: { readonly counts: readonly UsageCount[] }): { readonly elsewhere: readonly number[] };
}
