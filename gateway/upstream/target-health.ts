import type { Verdict } from './blame.ts';

const FAILURES_IN_A_ROW = 3;
const FIRST_EJECTION = 2000;
const LONGEST_EJECTION = 30_000;
/** The wait after a failed trial while the pool is short of healthy targets. */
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
  /** Counted apart from failures, since each of these replies began as a working one. */
  #cutBodiesInARow = 0;
  #failedTrials = 0;
  #ejectedAt = 0;

  get state(): State {
    return this.#state;
  }

  /** Changes with the state. A call notes it at its start, since one from an earlier state tells nothing new. */
  get epoch(): number {
    return this.#epoch;
  }

  /** Healthy, and its last call did not fail. */
  get isWorking(): boolean {
    return this.#state === 'healthy' && this.#failuresInARow === 0;
  }

  /** In a shortage the others may not carry the load, so a target gets its chance early. */
  isDueForTrial(now: number, isShortage: boolean): boolean {
    if (this.#state !== 'ejected') return false;
    const ejectedFor = now - this.#ejectedAt;
    if (isShortage) return this.#failedTrials === 0 || ejectedFor >= EJECTION_IN_A_SHORTAGE;
    return ejectedFor >= Math.min(FIRST_EJECTION * 2 ** this.#failedTrials, LONGEST_EJECTION);
  }

  /** The call that starts next is the trial. */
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
        // It was called because no target was healthy.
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
      // Its time is still up, so the next call is the trial.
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
