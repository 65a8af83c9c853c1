import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import type { Logger } from 'pino';
import type { Env } from '../config/environment.ts';
import { codeOf } from '../core/errors.ts';
import { TraceIds } from './trace-ids.ts';

/** A provider of the gateway's own. It is not registered, and so leaves an app's setup alone. */
export async function createProvider(
  url: string,
  protocol: string,
  env: Env,
  log: Logger,
): Promise<{ provider: BasicTracerProvider; ids: TraceIds }> {
  const { OTLPTraceExporter } = await (protocol === 'http/json'
    ? import('@opentelemetry/exporter-trace-otlp-http')
    : import('@opentelemetry/exporter-trace-otlp-proto'));
  const otlp = new OTLPTraceExporter({ url });
  let isFailing = false;
  const exporter: SpanExporter = {
    export: (spans, done) =>
      otlp.export(spans, (result) => {
        if (result.error && !isFailing)
          log.warn(
            { reason: codeOf(result.error) ?? result.error.message },
            'The trace collector failed; spans are being dropped',
          );
        isFailing = result.error !== undefined;
        done(result);
      }),
    shutdown: () => otlp.shutdown(),
  };
  const resource = defaultResource()
    .merge(resourceFromAttributes({ 'service.name': env.OTEL_SERVICE_NAME || 'postern' }))
    .merge(detectResources({ detectors: [envDetector] }));
  const ids = new TraceIds();
  const spanProcessors = [new BatchSpanProcessor(exporter)];
  return { provider: new BasicTracerProvider({ resource, idGenerator: ids, spanProcessors }), ids };
}
