/** Hears how far a long job has got. `done` and `total` may be in any unit. */
export type Progress = (step: string, done: number, total: number) => void;
