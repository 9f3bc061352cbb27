export { facebook } from './facebook.js';
export { github, githubEnterprise, githubOrg, githubTeam } from './github.js';
export { google } from './google.js';
