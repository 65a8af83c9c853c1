import type { ExactNumber } from '../../core/exact-number.ts';
import { characterCount, convertInSlices, sliceCharacters, slicesOf, TextBuilder } from '../characters.ts';
import { ExpressionError, TOO_LARGE } from '../errors.ts';
import type { Run } from '../run.ts';

type Numeric = number | ExactNumber | undefined;

/** The language's own bound on `$pad`. */
const LONGEST_PADDING = 10_000_000;

function conversion(convert: (slice: string) => string) {
  return (run: Run, text?: string) => (text === undefined ? undefined : convertInSlices(text, convert, run));
}

function urlEncoding(encode: (slice: string) => string) {
  return conversion((slice) => {
    try {
      return encode(slice);
    } catch {
      // Half of a surrogate pair has no encoding.
      throw new ExpressionError('D3140');
    }
  });
}

export const STRING_FUNCTIONS = {
  lowercase: conversion((slice) => slice.toLowerCase()),
  uppercase: conversion((slice) => slice.toUpperCase()),
  encodeUrl: urlEncoding(encodeURI),
  encodeUrlComponent: urlEncoding(encodeURIComponent),
  length: (run: Run, text?: string) => (text === undefined ? undefined : characterCount(text, run)),

  base64encode(run: Run, text?: string) {
    if (text === undefined) return undefined;
    run.willMakeText(Math.ceil(text.length / 3) * 4);
    return Buffer.from(text, 'latin1').toString('base64');
  },

  substring(run: Run, text: string | undefined, start: Numeric, length: Numeric) {
    if (text === undefined) return undefined;
    if (Number(length) <= 0) return '';
    const count = characterCount(text, run);
    const from = Number(start) < -count ? 0 : Number(start);
    const fromStart = (position: number) => (position < 0 ? count + position : position);
    const end = length === undefined ? count : fromStart(from) + Number(length);
    const first = fromStart(Math.trunc(from) || 0);
    return sliceCharacters(text, first, Math.trunc(end) || 0, run);
  },

  trim(run: Run, text?: string) {
    if (text === undefined) return undefined;
    const trimmed = new TextBuilder(run);
    let dropsSpace = true;
    for (const slice of slicesOf(text)) {
      run.willRead(slice);
      const spaced = slice.replace(/[ \t\n\r]+/g, ' ');
      trimmed.add(dropsSpace && spaced.startsWith(' ') ? spaced.slice(1) : spaced);
      dropsSpace = spaced.endsWith(' ');
    }
    return dropsSpace ? trimmed.text.slice(0, -1) : trimmed.text;
  },

  pad(run: Run, text: string | undefined, width: Numeric, characters?: string) {
    if (text === undefined) return undefined;
    const missing = Math.abs(Math.trunc(Number(width))) - characterCount(text, run);
    if (!(missing > 0)) return text;
    if (missing > LONGEST_PADDING) throw new ExpressionError(TOO_LARGE);
    const filler = characters || ' ';
    const fillerCount = characterCount(filler, run);
    const repeats = Math.floor(missing / fillerCount);
    const rest = sliceCharacters(filler, 0, missing % fillerCount, run);
    run.willMakeText(text.length + filler.length * repeats + rest.length);
    const padding = filler.repeat(repeats) + rest;
    return Number(width) > 0 ? text + padding : padding + text;
  },

  join(run: Run, texts: string[] | undefined, separator = '') {
    if (texts === undefined) return undefined;
    let length = separator.length * Math.max(0, texts.length - 1);
    for (const text of texts) length += text.length;
    run.willMakeText(length);
    return texts.join(separator);
  },
};
