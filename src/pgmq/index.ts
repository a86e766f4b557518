export type { PartitionOptions } from "./functions/partitions.js";
export {
  createPartitionedQueue,
  createQueue,
  createUnloggedQueue,
  dropQueue,
  listQueues,
  purgeQueue,
  type QueueInfo,
} from "./functions/queues.js";
export { installPgmq } from "./install.js";
export { disableNotify, enableNotify } from "./notify.js";
export { type ConditionalOptions, type PollOptions, ReadMode, type ReadOptions } from "./read-mode.js";
