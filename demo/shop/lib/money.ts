export const formatEuros = new Intl.NumberFormat('en', { style: 'currency', currency: 'EUR' }).format;

/** Reads `12`, `12.50` or `12,50`. `Number` alone would also take `0x10`, `1e3` and parts of a cent. */
export function parseEuros(text: string): number | undefined {
  const amount = text.trim().replace(',', '.');
  return /^\d{1,6}(\.\d{1,2})?$/.test(amount) ? Number(amount) : undefined;
}
