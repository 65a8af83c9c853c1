import { randomBytes } from 'node:crypto';
import { ROOT_CONTEXT } from '@opentelemetry/api';
import { type IdGenerator, SamplingDecision, TraceIdRatioBasedSampler } from '@opentelemetry/sdk-trace-base';

/** The ids of the gateway's own provider. Most requests are not sampled, and need nothing but these. */
export class TraceIds implements IdGenerator {
  readonly #sampler: TraceIdRatioBasedSampler | undefined;
  #chosen: string | undefined;
  #digits = '';
  #used = 0;

  constructor() {
    // From the real environment, as the SDK reads them, so that both judge an id alike.
    const ratio = Number(process.env.OTEL_TRACES_SAMPLER_ARG?.trim() || 1);
    const isByRatio = /^(parentbased_)?traceidratio$/.test(process.env.OTEL_TRACES_SAMPLER ?? '');
    this.#sampler = isByRatio && ratio >= 0 && ratio < 1 ? new TraceIdRatioBasedSampler(ratio) : undefined;
  }

  /** Draws the id of a new trace. Gives it if the SDK would drop that trace, and otherwise keeps it for the SDK. */
  drawUnsampled(): string | undefined {
    const id = this.#hex(32);
    if (this.#sampler?.shouldSample(ROOT_CONTEXT, id).decision === SamplingDecision.NOT_RECORD) return id;
    this.#chosen = id;
    return undefined;
  }

  generateTraceId(): string {
    const id = this.#chosen ?? this.#hex(32);
    this.#chosen = undefined;
    return id;
  }

  generateSpanId(): string {
    return this.#hex(16);
  }

  #hex(length: number): string {
    if (this.#used + length > this.#digits.length) {
      this.#digits = randomBytes(16_384).toString('hex');
      this.#used = 0;
    }
    this.#used += length;
    return this.#digits.slice(this.#used - length, this.#used);
  }
}
