const BYTES_PER_COMMAND = 2560;

/** The memory that a command of this size takes while the router holds it, with the objects around it. */
export function weightOf(size: number): number {
  return size + BYTES_PER_COMMAND;
}
