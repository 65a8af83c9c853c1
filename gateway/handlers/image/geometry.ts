export interface Size {
  width: number;
  height: number;
}

/** Eight-bit sRGB, row by row, with alpha not premultiplied. */
export interface Pixels extends Size {
  channels: 1 | 2 | 3 | 4;
  data: Buffer;
}

/** The shape that a caller asks for. */
export interface Box {
  width: number | undefined;
  height: number | undefined;
  fit: 'inside' | 'cover' | 'contain';
  enlarge: boolean;
}

export interface Layout {
  /** The whole picture once scaled. */
  scaled: Size;
  /** The result: smaller than `scaled` where it is cropped, larger where it is padded. */
  canvas: Size;
}

/** The longest side of an output image, in pixels. It is WebP's limit. */
const MAX_SIDE = 16_383;

export const area = ({ width, height }: Size): number => width * height;

export const longestSide = ({ width, height }: Size): number => Math.max(width, height);

export const covers = (outer: Size, inner: Size): boolean =>
  outer.width >= inner.width && outer.height >= inner.height;

/** Works out the scaled size and the canvas for a box. `source` is the size after EXIF rotation. */
export function layOut(source: Size, { width, height, fit, enlarge }: Box): Layout {
  const ratios = [width && width / source.width, height && height / source.height].filter(
    (ratio) => ratio !== undefined,
  );
  const pickRatio = fit === 'cover' ? Math.max : Math.min;
  const wanted = ratios.length === 0 ? 1 : pickRatio(...ratios);
  const scale = Math.min(wanted, enlarge ? wanted : 1, MAX_SIDE / longestSide(source));
  const scaled = scaleSize(source, scale);
  if (!width || !height || fit === 'inside') return { scaled, canvas: scaled };
  if (fit === 'contain') return { scaled, canvas: { width, height } };
  // A source that is too small to cover the box still gets the box's aspect ratio.
  return { scaled, canvas: scaleSize({ width, height }, scale / wanted) };
}

export function scaleSize({ width, height }: Size, scale: number): Size {
  return { width: Math.max(1, Math.round(width * scale)), height: Math.max(1, Math.round(height * scale)) };
}
