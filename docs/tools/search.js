// Wraps the theme's search worker. search.py fills in the two values.
{
  const WORD_OF_FLAG = new Map(Object.entries($words));
  const QUERY = 2; // The theme's type of message.

  function rewrite(query) {
    const [flag, ...rest] = query.trim().split(/\s+/);
    const word = WORD_OF_FLAG.get(flag.match(/^--(\w+)/)?.[1]);
    // A term with a weight is matched whole, and not as the start of a word.
    return word && rest.length === 0 ? word + "^1" : query.replace(/(^|\s)--/g, " ");
  }

  window.Worker = class extends Worker {
    constructor(url) {
      // Browsers start no worker from a file: URL, but they do from a blob.
      super(location.protocol === "file:" ? URL.createObjectURL(new Blob([$worker])) : url);
    }

    postMessage(message) {
      super.postMessage(message.type === QUERY ? { ...message, data: rewrite(message.data) } : message);
    }
  };
}
