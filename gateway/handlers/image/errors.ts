import { GatewayError } from '../../core/errors.ts';

export function unusable(detail: string, cause?: unknown): GatewayError {
  return new GatewayError('unusable_image', detail, { cause });
}

export function noSuchImage(): GatewayError {
  return new GatewayError('not_found', 'There is no such image.');
}

export function tooManyBytes(limit: number): GatewayError {
  return new GatewayError('too_large', `The source image is over the limit of ${limit} bytes.`);
}

export function tooManyPixels(what: 'source image' | 'result', limit: number): GatewayError {
  return new GatewayError('too_large', `The ${what} is over the limit of ${limit} pixels.`);
}
