// The functions file of the rows in functions.ts. peers/by-hand.mjs has the same lines.
const ITEM = { id: 1, text: 'x'.repeat(1006) };

export const item = () => ITEM;

export const inStock = ({ reply }) =>
  reply.items
    .filter(({ inStock }) => inStock)
    .map(({ id, name, price, tags }) => ({ id, title: name, price: price.amount / 100, tags }));
