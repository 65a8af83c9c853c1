import { gateway } from 'postern/next';

export default gateway.handler;

export const config = { api: { bodyParser: false, externalResolver: true, responseLimit: false } };
