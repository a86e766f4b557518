/** The command could not do what was asked. The message says why. */
export class Failure extends Error {}
