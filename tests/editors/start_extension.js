// Activates an unpacked extension with a stand-in for VS Code, and prints the server that it asks for.
const Module = require("node:module");
const path = require("node:path");

const [folder, workspace, setting] = process.argv.slice(2);
// The real client needs the editor itself, but it must be in the package.
require.resolve("vscode-languageclient/node", { paths: [folder] });

const standIns = {
  vscode: {
    commands: { registerCommand() {} },
    workspace: {
      workspaceFolders: [{ uri: { fsPath: workspace } }],
      getConfiguration: () => ({ get: () => setting }),
      createFileSystemWatcher() {},
      onDidChangeConfiguration() {},
    },
  },
  "vscode-languageclient/node": {
    LanguageClient: class {
      constructor(id, name, server) {
        this.start = async () => console.log(JSON.stringify([server.command, ...server.args]));
      }
    },
  },
};
const load = Module._load;
Module._load = (name, ...rest) => standIns[name] ?? load(name, ...rest);
require(path.join(folder, "extension.js")).activate({ subscriptions: [] });
