// What follows for larger fleets from the quiet one.
import type { Figure } from '../trials/figures.ts';
import { median, type Results, rounded, table } from './results.ts';

const SIZES = [10_000, 100_000, 1_000_000];
const UTILIZATION = 0.5;
const SECONDS_BETWEEN_MESSAGES = 60;
const TRANSPORTS = { Plain: 'fleet-quiet', TLS: 'fleet-tls' };

export function sizingTable(results: Results): string {
  const rows = Object.entries(TRANSPORTS).flatMap(([name, workload]) => {
    const ours = (figure: Figure): number => median(results, workload, 'mooring', figure);
    if (Number.isNaN(ours('cpuUs'))) return [];
    return SIZES.map((devices) => {
      const rate = devices / SECONDS_BETWEEN_MESSAGES;
      const cores = (rate * ours('cpuUs')) / 1e6 / UTILIZATION;
      const gb = (devices * ours('kbPerDevice')) / 2 ** 20;
      // Main is the only actor of which there cannot be more.
      const joinsUs = [ours('join.cpuUs'), ours('join.mainUs'), ours('join.registryProcessUs')];
      const figures = [devices, rate, cores, gb, ...joinsUs.map((us) => (devices * us) / 1e6)];
      return [name, ...figures.map((figure) => rounded(figure, 2))];
    });
  });
  const load = [`Devices, one message in ${SECONDS_BETWEEN_MESSAGES} s`, 'Messages/s', 'Cores, half used', 'RSS, GB'];
  const joins = ['CPU for all to join, s', 'Of that, in main, s', "The registry's CPU for that, s"];
  return table(['Projection', ...load, ...joins], rows);
}
