# docs/install.md lists the variables.
memory = Integer(ENV.fetch("TESTBED_MEMORY", 4096))
cpus = Integer(ENV.fetch("TESTBED_CPUS", 2))
chosen, url = ENV.values_at("TESTBED_BOX", "TESTBED_BOX_URL")
# Without the CPU's help, a /dev/kvm that is there is far slower than QEMU's emulation.
flags = File.exist?("/proc/cpuinfo") && File.read("/proc/cpuinfo")[/^flags.*/]
emulate = flags && !(flags.match?(/ (vmx|svm)\b/) && File.exist?("/dev/kvm"))
arm = RbConfig::CONFIG["host_cpu"].match?(/arm|aarch/) ||
      (RUBY_PLATFORM.include?("darwin") && `sysctl -n hw.optional.arm64 2>/dev/null`.strip == "1")

# The newest box that scripts/build-box has made, unless the user has chosen another.
built = lambda do |provider|
  file = Dir.glob("box/bgp-testbed-*.#{provider}.box", base: __dir__).max
  File.join(__dir__, file) if file && !chosen && !url
end

Vagrant.configure("2") do |config|
  config.vm.box = chosen || (url ? "bgp-testbed-#{Digest::SHA256.hexdigest(url)[0, 8]}" : "bgp-testbed")
  config.vm.box_url = url if url
  config.vm.box_check_update = false unless chosen
  config.vm.hostname = "testbed"
  # `run --live` listens on the VM's loopback alone, so `vagrant ssh` brings its port to the host's.
  config.ssh.extra_args = ["-L", "127.0.0.1:8179:127.0.0.1:8179"]
  config.vm.boot_timeout = 900 # an emulated CPU is slow

  %w[virtualbox libvirt].each do |provider|
    config.vm.provider provider do |vm, override|
      vm.memory = memory
      vm.cpus = cpus
      if (file = built.call(provider))
        override.vm.box = File.basename(file, ".#{provider}.box")
        override.vm.box_url = file
      end
    end
  end

  config.vm.provider "virtualbox" do |vm|
    vm.check_guest_additions = false # Debian's kernel has the driver for shared folders
  end

  # The VM works in the host's own folder. With no copy, there is nothing to fetch or to overwrite.
  config.vm.provider "libvirt" do |vm, override|
    vm.driver = ENV.fetch("TESTBED_DRIVER", emulate ? "qemu" : "kvm")
    vm.cpu_mode, vm.cpu_model = "custom", "Nehalem" if vm.driver == "qemu" && !arm # the least for NumPy
    override.vm.synced_folder ".", "/vagrant", type: "sshfs", owner: "vagrant", group: "vagrant",
                                               mount_options: ["dir_cache=no"]
  end

  config.trigger.before :up, :reload do |trigger|
    trigger.ruby do |_, machine|
      provider = machine.provider_name
      if arm && !(machine.id || chosen || url)
        abort "This host has an Arm CPU, and the testbed's own box is for x86-64.\n" \
              "Set TESTBED_BOX or TESTBED_BOX_URL to a box of Debian 12 or 13 for arm64."
      end
      unless machine.id || chosen || url || built.call(provider)
        abort "There is no box for #{provider} yet. On Debian, make one with: scripts/build-box #{provider}\n" \
              "Or set TESTBED_BOX or TESTBED_BOX_URL to a box of Debian 12 or 13."
      end
      if provider == :libvirt && !Vagrant.has_plugin?("vagrant-sshfs")
        abort "To share this folder, libvirt needs a plug-in: sudo apt-get install vagrant-sshfs"
      end
    end
  end

  config.vm.provision "shell", privileged: false, inline: "bash /vagrant/scripts/provision"
end
