import type { Verdict } from './blame.ts';

const FAILURES_IN_A_ROW = 3;
const FIRST_EJECTION = 2000;
const LONGEST_EJECTION = 30_000;
/** The wait after a failed trial while too few targets are healthy. */
const EJECTION_IN_A_SHORTAGE = 1000;

/**
 * healthy ─ down, or three failures ▶ ejected ─ its time is up ▶ on-trial ─ works ▶ healthy
 *                                        ▲─────────── fails ───────────┘
 * A failed probe leads from any state to `failing-probe`, and only a passed probe leads back to `healthy`.
 */
type State = 'healthy' | 'ejected' | 'on-trial' | 'failing-probe';

/** Whether a target should get calls, judged by its calls and probes. */
export class TargetHealth {
  #state: State = 'healthy';
  #epoch = 0;
  #failuresInARow = 0;
  /**
   * Truncated bodies in a row. They are counted separately, since each of these replies was first recorded as
   * working.
   */
  #cutBodiesInARow = 0;
  #failedTrials = 0;
  #ejectedAt = 0;

  get state(): State {
    return this.#state;
  }

  /**
   * A counter that changes with the state. A call notes it at its start, and its result is ignored if it has
   * changed.
   */
  get epoch(): number {
    return this.#epoch;
  }

  /** Whether the target is healthy and its last call did not fail. */
  get isWorking(): boolean {
    return this.#state === 'healthy' && this.#failuresInARow === 0;
  }

  /**
   * Whether an ejected target may get a trial call. If too few targets are healthy (`isShortage`), the trial
   * comes sooner.
   */
  isDueForTrial(now: number, isShortage: boolean): boolean {
    if (this.#state !== 'ejected') return false;
    const ejectedFor = now - this.#ejectedAt;
    if (isShortage) return this.#failedTrials === 0 || ejectedFor >= EJECTION_IN_A_SHORTAGE;
    return ejectedFor >= Math.min(FIRST_EJECTION * 2 ** this.#failedTrials, LONGEST_EJECTION);
  }

  /** Makes the next call the trial. */
  beginTrial(): void {
    this.#enter('on-trial');
  }

  recordCall(verdict: Verdict, epoch: number): void {
    if (epoch !== this.#epoch) return;
    switch (this.#state) {
      case 'healthy':
        this.#recordWhileHealthy(verdict);
        break;
      case 'on-trial':
        this.#recordTrial(verdict);
        break;
      case 'ejected':
        // An ejected target is called only when no target is healthy.
        if (verdict === 'working') this.#restore();
        break;
      case 'failing-probe':
        break;
    }
  }

  recordWholeBody(): void {
    this.#cutBodiesInARow = 0;
  }

  recordCutBody(): void {
    this.#cutBodiesInARow++;
    if (this.#state === 'healthy' && this.#cutBodiesInARow >= FAILURES_IN_A_ROW) this.#eject();
  }

  recordProbe(passed: boolean): void {
    if (!passed) this.#enter('failing-probe');
    else if (this.#state === 'failing-probe') this.#restore();
  }

  #recordWhileHealthy(verdict: Verdict): void {
    if (verdict === 'working') this.#failuresInARow = 0;
    if (verdict === 'failing') this.#failuresInARow++;
    if (verdict === 'down' || this.#failuresInARow >= FAILURES_IN_A_ROW) this.#eject();
  }

  #recordTrial(verdict: Verdict): void {
    if (verdict === 'working') {
      this.#restore();
    } else if (verdict === 'unknown') {
      // The trial proved nothing. The ejection time has still passed, so the next call is another trial.
      this.#enter('ejected');
    } else {
      this.#failedTrials++;
      this.#eject();
    }
  }

  #eject(): void {
    this.#ejectedAt = performance.now();
    this.#enter('ejected');
  }

  #restore(): void {
    this.#failuresInARow = 0;
    this.#failedTrials = 0;
    this.#enter('healthy');
  }

  #enter(state: State): void {
    this.#state = state;
    this.#epoch++;
  }
}
